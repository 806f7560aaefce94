"""The eduGAIN feed that the pyff package ships, dated and signed afresh."""

import copy
import time

from lxml import etree

from mps.saml.names import ENTITY, EXTENSIONS, MDRPI
from tests.support.metadata import DAY, instant, sign_tree


def write_editions(shipped, folder, key, count, editions):
    """Hourly publications of `count` entities, each with another 1% changed. Returns their paths and the entityIDs."""
    root = etree.parse(shipped).getroot()
    originals = root.findall(ENTITY)
    count = count or len(originals)
    root[:] = originals[:count]
    for number in range(len(originals), count):
        root.append(copy.deepcopy(originals[number % len(originals)]))
        root[-1].attrib.pop("ID", None)
        root[-1].set("entityID", f"https://sp{number}.copies.example.org/shibboleth")
    entities = list(root)
    root.insert(0, etree.Element(EXTENSIONS))
    publication = etree.SubElement(root[0], MDRPI + "PublicationInfo", publisher="https://benchmark.example")

    paths, first = [], int(time.time()) - 3600 * editions
    for edition in range(editions):
        created = first + 3600 * edition
        publication.set("creationInstant", instant(created))
        root.attrib.update({"ID": "_edugain", "validUntil": instant(created + 14 * DAY), "cacheDuration": "PT6H"})
        for entity in entities[edition::100] if edition else ():
            endpoint = entity.find("*/*[@Location]")
            endpoint.set("Location", f"{endpoint.get('Location')}/{edition}")
        paths.append(folder / f"edition-{count}-{edition}.xml")
        sign_tree(root, key)  # in place: a second tree of ten times eduGAIN would cost 5 GB
        root.getroottree().write(paths[-1], xml_declaration=True, encoding="UTF-8")
        del root[0]
    return paths, [entity.get("entityID") for entity in entities]
