#!/bin/sh
# What can be checked of other platforms from Linux x86-64. docs/architecture.md lists what it needs.
set -eu
cd "$(dirname "$0")/.."
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-target/cross}"

windows() {
    # MinGW stands in for Microsoft's compiler, for the allocator's C++. Nothing is linked.
    CXX_x86_64_pc_windows_msvc=x86_64-w64-mingw32-g++ AR_x86_64_pc_windows_msvc=llvm-lib \
        cargo check --locked --workspace --target x86_64-pc-windows-msvc
}

mac() {
    for target in aarch64-apple-darwin x86_64-apple-darwin; do
        maturin build --release --locked --zig --target $target --out dist
    done
}

arm() {
    CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
        CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu" \
        cargo test --locked -p lacunar-core --target aarch64-unknown-linux-gnu
}

for part in ${*:-windows mac arm}; do
    "$part"
done
