# From the repository's root: docker build -f deploy/Dockerfile -t wattcommons:0.1.0 .
ARG BUILDER=rust:1.95-bookworm
ARG RUNTIME=debian:bookworm-slim

FROM ${BUILDER} AS builder
# HiGHS is compiled from source. Debian drops old versions, so pins would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends cmake libclang-dev \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY . .
RUN cargo build --release --locked && mkdir /empty

FROM ${RUNTIME}
COPY --from=builder /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=builder /src/LICENSE-APACHE /src/LICENSE-MIT /usr/share/doc/wattcommons/
COPY --from=builder /src/target/release/wattcommons /usr/local/bin/
COPY --from=builder --chown=65532:65532 /empty /data
# With an arena for each thread, freed memory piles up over the months.
ENV MALLOC_ARENA_MAX=2
USER 65532:65532
WORKDIR /data
ENTRYPOINT ["wattcommons"]
