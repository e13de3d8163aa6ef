# Builds dsecdns from source, in any image with Rust and a C compiler.
# packaging/docker/Dockerfile.host makes the same image from a binary built on the host.
ARG BASE=rust:1.95-bookworm

FROM ${BASE} AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked && packaging/docker/stage target/release/dsecdns /rootfs

FROM scratch
COPY --from=build /rootfs/system/ /
COPY --from=build --chown=10053:10053 /rootfs/data/ /var/lib/
USER 10053:10053
WORKDIR /var/lib/dsecdns
ENTRYPOINT ["/usr/bin/dsecdns"]
