FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY scripts scripts
COPY src src
RUN npm run build

FROM node:24-slim AS dependencies
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --omit=dev --ignore-scripts

FROM node:24-slim
ENV NODE_ENV=production
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE registration.yaml.example ./
COPY config config
COPY locales locales
RUN ln -s /app/dist/main.js /usr/local/bin/herald && install -d -o node -g node /data

USER node
# Holds config.yaml, the registrations, the policies and, if it is used, the embedded database.
WORKDIR /data
VOLUME /data
EXPOSE 9300 9301

# Set this if the internal listener is moved to another port.
ENV HEALTH_URL=http://127.0.0.1:9301/health
HEALTHCHECK --interval=30s --timeout=5s --start-period=60s \
  CMD ["node", "-e", "fetch(process.env.HEALTH_URL).then((r) => process.exit(r.ok ? 0 : 1), () => process.exit(1))"]

ENTRYPOINT ["herald"]
CMD ["serve"]
