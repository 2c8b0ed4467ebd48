# docs/install.md has the capabilities and mounts that this image needs.
ARG GO_IMAGE=docker.io/library/golang:1.26

FROM --platform=$BUILDPLATFORM $GO_IMAGE AS build
ARG TARGETARCH
ARG VERSION=0.1.0
WORKDIR /src
COPY . .
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath -ldflags "-s -w -X main.version=$VERSION" \
    -o /siad-loader ./cmd/siad-loader

FROM scratch
LABEL org.opencontainers.image.title="siad-loader" \
      org.opencontainers.image.description="TCP SIAD congestion control for stock Linux kernels" \
      org.opencontainers.image.licenses="MIT OR GPL-2.0-only"
COPY LICENSE /usr/share/doc/siad/copyright
COPY --from=build /siad-loader /usr/bin/siad-loader
ENV PATH=/usr/bin
EXPOSE 19367
ENTRYPOINT ["siad-loader"]
CMD ["attach"]
