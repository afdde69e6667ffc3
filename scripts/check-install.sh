#!/usr/bin/env bash
# Installs tidelog from a local git URL and from the archives that `cargo package` builds, and runs the examples with
# each binary outside the checkout. Only what is committed is tested. Arguments, such as --debug, go to `cargo install`.
set -euo pipefail

root=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# One folder for both builds, so that the dependencies are compiled once.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$scratch/target}
[[ $CARGO_TARGET_DIR == /* ]] || CARGO_TARGET_DIR=$PWD/$CARGO_TARGET_DIR

run_examples() {
    local tidelog=$1/bin/tidelog data=$2 program
    for program in "$data"/*/program.dl; do
        (cd "$(dirname "$program")" && "$tidelog" run program.dl --updates updates.txt | diff -u expected.txt -)
    done
    "$tidelog" completions bash | bash -n
    "$tidelog" man | grep '^\.TH' >/dev/null
    echo "ok: $("$tidelog" --version) $3"
}

git clone --quiet "$root" "$scratch/clone"
cd "$scratch"
cp -R clone/data data
cargo install --locked --git "file://$scratch/clone" --root from-git "$@" tidelog
run_examples "$scratch/from-git" "$scratch/data" "from a git URL"

(cd clone && cargo package --workspace --locked --no-verify --target-dir "$scratch/packaged")
for archive in packaged/package/*.crate; do
    tar -xzf "$archive"
done
# The dataflows crate of this version may not be published yet, so its archive stands in for the registry.
dataflows=$(echo "$scratch"/tidelog-dataflows-[0-9]*)
package=$(echo "$scratch"/tidelog-[0-9]*)
patch="patch.crates-io.tidelog-dataflows.path='$dataflows'"
(cd "$package" && cargo update --quiet --config "$patch" tidelog-dataflows)
cargo install --locked --path "$package" --config "$patch" --root from-package "$@"
run_examples "$scratch/from-package" "$package/data" "from its package"
