# shellcheck shell=bash
# Debian's Linux for QEMU guests. Source it after commands.sh. Nothing of it is installed or loaded on this machine.

# Debian 12 has the first in its security suite only, and the second in every suite.
linux_6_12=linux-image-6.12-cloud-amd64
stock_linux=linux-image-cloud-amd64

# release_of META_PACKAGE...: prints the release, without its flavour, of the first that is on offer.
release_of() {
  local package
  for package; do
    apt-cache depends "$package" 2>/dev/null | sed -n 's/.*Depends: linux-image-\(.*\)-cloud-amd64$/\1/p' |
      grep . && return
  done
  return 1
}

# download_linux META_PACKAGE...: sets $release, which is empty if none is on offer.
download_linux() {
  release=$(release_of "$@") || return 1
  [[ -d $release ]] && return
  echo "Unpacking Linux $release in build/linux" >&2
  rm -rf unpacking && mkdir unpacking
  local packages=("linux-image-$release-cloud-amd64")
  # Only Linux 6.12 has a module built for it.
  if [[ $release == 6.12.* ]]; then
    packages+=("linux-headers-$release-"{cloud-amd64,common} "linux-kbuild-$release")
  fi
  (cd unpacking && apt-get download "${packages[@]}") >download.txt 2>&1
}

explain_missing_linux() {
  if [[ $release ]]; then
    echo "Cannot download Linux $release; if the package lists are old, run 'sudo apt-get update'. $(cat download.txt)"
  elif [[ $(release_of "$stock_linux") ]]; then
    echo "This needs Linux 6.12, and apt's sources do not offer $linux_6_12. Debian 12 has it in the suite" \
      "bookworm-security: add that to the sources, and then run 'sudo apt-get update'."
  else
    echo "apt offers no Linux kernel ($*). It needs Debian's sources for amd64, and then 'sudo apt-get update'."
  fi
}

# unpack_first_of META_PACKAGE...: puts the image in the current folder, under $release.
unpack_first_of() {
  local lock package
  exec {lock}>unpacking.lock
  flock "$lock"
  if ! download_linux "$@"; then
    # The package lists may be missing, or name a release that has left the archive.
    if ((EUID == 0)); then quietly apt-get update; fi
    if ! download_linux "$@"; then
      explain_missing_linux "$@" >&2
      exit 1
    fi
  fi
  headers=usr/src/linux-headers-$release-cloud-amd64
  if [[ ! -d $release ]]; then
    dpkg-deb --fsys-tarfile unpacking/linux-image-*.deb | tar -x -C unpacking --wildcards './boot/vmlinuz-*'
    if [[ $release == 6.12.* ]]; then
      for package in unpacking/linux-{headers,kbuild}-*.deb; do dpkg-deb -x "$package" unpacking; done
      sed -i 's|/usr/src/|../|' "unpacking/$headers/Makefile"
    fi
    rm unpacking/*.deb
    mv unpacking "$release"
  fi
  exec {lock}>&-
}

# Linux 6.12. $headers is the folder of its headers within $release.
unpack_linux() { unpack_first_of "$linux_6_12"; }

# For a guest that only runs programs.
unpack_any_linux() { unpack_first_of "$linux_6_12" "$stock_linux"; }
