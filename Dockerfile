# PostgreSQL's official image with bsi installed. Untested: it has never been built.
#
#   docker build --build-arg PG=18 -t postgres-bsi .

ARG PG=18

FROM postgres:${PG}-bookworm AS build
RUN apt-get update && apt-get install -y --no-install-recommends make
WORKDIR /src
COPY . .
RUN make install PG="$PG_MAJOR" DESTDIR=/out

FROM postgres:${PG}-bookworm
COPY --from=build /out/ /
