#!/bin/sh
# The simulations behind docs/validation.md: validate.sh [PART [ARGUMENT ...]]
#
#   tests -k bootstrap   some of the tests marked slow
#   papers "Seaman 1"    one table
#   realistic nodes-     the designs that match
#   after 200 survey     fewer replicates of one design; likewise analyses, models and trials
#   genome speed         one of its three parts
set -eu
cd "$(dirname "$0")"
parts="tests real_outcomes energy papers realistic structures wide settling after analyses models cohorts trials prediction genome"

run() {
    part=$1
    shift
    case $part in
    tests) (cd .. && OPENBLAS_NUM_THREADS=1 python -m pytest -q -n auto --maxprocesses 4 -m slow "$@") ;;
    papers | realistic | structures | settling | genome) python -m "$part" "$@" ;;
    real_outcomes | energy | wide | after | analyses | models | cohorts | trials | prediction) OMP_NUM_THREADS=1 python -m "$part" "$@" ;;
    *)
        echo "No simulation is called '$part'. Choose from: $parts" >&2
        exit 2
        ;;
    esac
}

if [ $# -gt 0 ]; then
    run "$@"
else
    for part in $parts; do
        echo "== $part"
        run "$part"
    done
fi
