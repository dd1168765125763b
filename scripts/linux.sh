# shellcheck shell=bash
# Debian's Linux for QEMU guests. Source it after commands.sh. Nothing of it is installed or loaded on this machine.

# on_offer PATTERN: the names of apt's packages that match it, newest first.
on_offer() { apt-cache search --names-only "^$1\$" 2>/dev/null | cut -d ' ' -f 1 | sort -rV; }

# image_of RELEASE: its package. A new release has only an unsigned image until Debian has signed it.
image_of() { on_offer "linux-image-${1//+/[+]}-cloud-amd64(-unsigned)?" | tail -n 1 | grep .; }

# Each of the next three prints a release without its flavour, or fails.

# The newest with both an image and headers. The meta package may still name one whose headers have left the archive.
linux_6_12() {
  local candidate
  for candidate in $(on_offer 'linux-headers-6[.]12[.].*-cloud-amd64'); do
    candidate=${candidate#linux-headers-} && candidate=${candidate%-cloud-amd64}
    if image_of "$candidate" >/dev/null; then echo "$candidate" && return; fi
  done
  return 1
}

stock_linux() {
  apt-cache depends linux-image-cloud-amd64 2>/dev/null |
    sed -n 's/.*Depends: linux-image-\(.*\)-cloud-amd64$/\1/p' | grep .
}

any_linux() { linux_6_12 || stock_linux; }

# download_linux CHOOSER: sets $release, which is empty if none is on offer.
download_linux() {
  release=$("$1") || return 1
  [[ -d $release ]] && return
  echo "Unpacking Linux $release in build/linux" >&2
  rm -rf unpacking && mkdir unpacking
  local packages=("$(image_of "$release")")
  # Only Linux 6.12 has a module built for it.
  if [[ $release == 6.12.* ]]; then
    packages+=("linux-headers-$release-"{cloud-amd64,common} "linux-kbuild-$release")
  fi
  (cd unpacking && apt-get download "${packages[@]}") >download.txt 2>&1
}

explain_missing_linux() {
  if [[ $release ]]; then
    echo "Cannot download Linux $release; if the package lists are old, run 'sudo apt-get update'. $(cat download.txt)"
  elif [[ $(on_offer 'linux-image-6[.]12[.].*-cloud-amd64.*') ]]; then
    echo "apt offers Linux 6.12, but no release of it with both an image and headers. The archive may be between two."
  elif [[ $(stock_linux) ]]; then
    echo "This needs Linux 6.12, and apt's sources do not offer it. Debian 12 has it in the suite" \
      "bookworm-security: add that to the sources, and then run 'sudo apt-get update'."
  else
    echo "apt offers no Linux kernel. It needs Debian's sources for amd64, and then 'sudo apt-get update'."
  fi
}

# unpack_chosen CHOOSER: puts the image in the current folder, under $release.
unpack_chosen() {
  local lock package
  exec {lock}>unpacking.lock
  flock "$lock"
  if ! download_linux "$1"; then
    # The package lists may be missing, or name a release that has left the archive.
    if ((EUID == 0)); then quietly apt-get update; fi
    if ! download_linux "$1"; then
      explain_missing_linux >&2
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
unpack_linux() { unpack_chosen linux_6_12; }

# For a guest that only runs programs.
unpack_any_linux() { unpack_chosen any_linux; }
