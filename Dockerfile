FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
# Fetch a later Go if go.mod asks for one.
ENV GOTOOLCHAIN=auto
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -o /out/loko \
    -ldflags "-s -w -X github.com/loko-dns/loko/internal/release.version=$VERSION" ./cmd/loko \
    && mkdir /out/empty

FROM scratch
COPY --from=build /out/loko /usr/bin/loko
# For health checks and APIs over HTTPS.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /out/empty /var/lib/loko
COPY --from=build --chown=65532:65532 /out/empty /tmp
COPY --from=build /src/packaging/docker/loko.toml /etc/loko/
USER 65532:65532
ENV PATH=/usr/bin LOKO_HOME=/var/lib/loko LOKO_SERVER=http://127.0.0.1:8053
VOLUME /var/lib/loko
EXPOSE 5300/udp 5300/tcp 7053/tcp
ENTRYPOINT ["loko", "serve", "--config", "/etc/loko/loko.toml"]
