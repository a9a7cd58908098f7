# From the repository's root, after deploy/Dockerfile: docker build -t wattcommons-addon:0.1.0 deploy/addon
ARG IMAGE=wattcommons:0.1.0
FROM ${IMAGE}
# Home Assistant gives an add-on a /data that only root can write.
# hadolint ignore=DL3002
USER 0:0
COPY start /start
ENTRYPOINT ["sh", "/start"]
