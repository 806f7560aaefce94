# Serves what mps publish writes to /srv/mps/public on the host. See docs/deployment.md.
name: mps

services:
  mps:
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    image: mps:local
    pull_policy: build
    environment:
      MPS_SOURCES: /srv/mps/public
      MPS_TRUST: /etc/mps/keys/signing.pem
      MPS_LOG_FORMAT: json
    ports:
      - 127.0.0.1:8080:8080
    volumes:
      # The parent, since each publication replaces the folder itself.
      - /srv/mps:/srv/mps:ro
      - /etc/mps/keys/signing.pem:/etc/mps/keys/signing.pem:ro
      - state:/var/lib/mps
    tmpfs:
      - /tmp
    read_only: true
    init: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    stop_grace_period: 40s

volumes:
  state:
