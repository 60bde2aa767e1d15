#!/bin/bash
# Builds a Debian package for one version of PostgreSQL, and prints its path.
source "$(dirname "$0")/lib/all.sh"

pg=${PG:-$debian_pg}
[[ $pg == 1[5-8] ]] || die "PostgreSQL version must be 15, 16, 17 or 18, not '$pg'"
name=postgresql-$pg-bsi
need_packages dpkg-dev "postgresql-server-dev-$pg"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/$name
library=$root/usr/lib/postgresql/$pg/lib/bsi.so
PG_CONFIG=/usr/lib/postgresql/$pg/bin/pg_config DESTDIR=$root scripts/install.sh >/dev/null
strip --strip-debug "$library"
install -D -m 644 LICENSE "$root/usr/share/doc/$name/copyright"

# dpkg-shlibdeps insists on a source package's layout. It would also warn of each symbol that
# the server supplies.
touch "$work/debian/control"
mkdir "$root/DEBIAN"
libraries=$(cd "$work" && dpkg-shlibdeps --warnings=0 -O "$library")

cat >"$root/DEBIAN/control" <<END
Package: $name
Version: $version
Architecture: $(dpkg --print-architecture)
Maintainer: ${DEBFULLNAME:-Local build} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk "$root" | cut -f 1)
Depends: postgresql-$pg, ${libraries#shlibs:Depends=}
Section: database
Priority: optional
Description: bitmap and bit-sliced index for PostgreSQL $pg
 An index access method for filters, thresholds, rankings and aggregates over
 any mix of columns, and a type for multisets.
END

mkdir -p "$target/package"
package=$target/package/${name}_${version}_$(dpkg --print-architecture).deb
dpkg-deb --root-owner-group --build "$root" "$package" >&2
echo "$package"
