#include "subjects/glibc.hpp"

#include "subjects/peer.hpp"

int main(int argc, char** argv) { return bench::run_peer<bench::glibc>("glibc", argc, argv); }
