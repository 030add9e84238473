# Herald with its own PostgreSQL, beside a homeserver that runs elsewhere. In this folder:
#
#   1. echo "POSTGRES_PASSWORD=$(openssl rand -hex 24)" > .env
#   2. install -d -o 1000 -g 1000 herald      (as root; the container runs as user 1000)
#   3. docker compose run --rm --no-deps herald init \
#        --server-name example.org --homeserver-url https://matrix.example.org
#   4. In herald/config.yaml, set public_baseurl and:
#        database: postgres://herald@postgres/herald
#        listeners:
#          public: { host: 0.0.0.0, port: 9300, trusted_proxies: [172.16.0.0/12] }
#          internal: { host: 0.0.0.0, port: 9301 }
#   5. Give the homeserver the two registration files. The url in registration.yaml must lead it to port 9301.
#   6. docker compose up -d && docker compose exec herald herald doctor

services:
  herald:
    build: ..
    restart: unless-stopped
    # Time to finish the deliveries that are under way.
    stop_grace_period: 60s
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    volumes:
      - ./herald:/data
    ports:
      - 127.0.0.1:9300:9300 # consent pages: put your reverse proxy in front
      - 127.0.0.1:9301:9301 # for the homeserver and admins: keep it off the internet

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: herald
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=herald]
      interval: 5s
      retries: 12

volumes:
  postgres:
