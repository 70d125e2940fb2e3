# Any image with Node 20 from 20.15 or Node 22.2 and later, a shell, coreutils and flock.
ARG BASE_IMAGE=node:22-bookworm-slim
# Where npm runs. Of it, only /app reaches the result.
ARG BUILD_IMAGE=${BASE_IMAGE}

FROM ${BUILD_IMAGE} AS manifest
WORKDIR /app
COPY package.json package-lock.json .npmrc ./

FROM manifest AS dependencies
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund

FROM manifest AS build
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY . .
# The modes come from the checkout, whose umask may shut out the user below.
RUN npm run build \
  && mkdir -p /out/dist \
  && cp -R package.json LICENSE proto /out/ \
  && cp -R dist/cli dist/client dist/lib dist/services /out/dist/ \
  && chmod -R a+rX,go-w /out \
  && chmod a+x /out/dist/cli/main.js

FROM ${BASE_IMAGE}
LABEL org.opencontainers.image.title="lhstar" org.opencontainers.image.licenses="Apache-2.0"
# Without flock, a data directory's lock would not exclude a process in another container.
RUN command -v flock \
  && echo 'lhstar:x:10001:10001::/data:/usr/sbin/nologin' >>/etc/passwd \
  && echo 'lhstar:x:10001:' >>/etc/group \
  && mkdir -p /data /usr/local/bin \
  && chown 10001:10001 /data \
  && ln -s /app/dist/cli/main.js /usr/local/bin/lhstar
COPY --from=dependencies /app/node_modules /app/node_modules
COPY --from=build /out /app
ENV NODE_ENV=production
# A number, so that the kubelet can check runAsNonRoot.
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["lhstar"]
CMD ["--help"]
