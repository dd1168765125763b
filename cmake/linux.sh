# shellcheck shell=bash
# Debian's Linux 6.12 for QEMU guests. Source it after commands.sh. Nothing of it is installed or loaded on this machine.

# Prints the release that the meta package stands for today, without its flavour.
newest_release() {
  apt-cache depends linux-image-6.12-cloud-amd64 2>/dev/null | sed -n 's/.*Depends: linux-image-\(.*\)-cloud-amd64$/\1/p'
}

download_linux() {
  release=$(newest_release) && [[ $release ]] || return 1
  [[ -d $release ]] && return
  echo "Unpacking Linux $release in build/linux" >&2
  rm -rf unpacking && mkdir unpacking
  (cd unpacking && apt-get download "linux-"{image,headers}"-$release-cloud-amd64" \
    "linux-headers-$release-common" "linux-kbuild-$release") >download.txt 2>&1
}

# unpack_linux: puts the image and its headers in the current folder, under $release. $headers is their folder in that.
unpack_linux() {
  local lock package
  exec {lock}>unpacking.lock
  flock "$lock"
  if ! download_linux; then
    # The package lists may be missing, or name a release that has left the archive.
    if ((EUID == 0)); then quietly apt-get update; fi
    if ! download_linux; then
      echo "Cannot download linux-image-6.12-cloud-amd64; try 'sudo apt-get update'. $(cat download.txt 2>/dev/null)" >&2
      exit 1
    fi
  fi
  headers=usr/src/linux-headers-$release-cloud-amd64
  if [[ ! -d $release ]]; then
    dpkg-deb --fsys-tarfile unpacking/linux-image-*.deb | tar -x -C unpacking --wildcards './boot/vmlinuz-*'
    for package in unpacking/linux-{headers,kbuild}-*.deb; do dpkg-deb -x "$package" unpacking; done
    rm unpacking/*.deb
    sed -i 's|/usr/src/|../|' "unpacking/$headers/Makefile"
    mv unpacking "$release"
  fi
  exec {lock}>&-
}
