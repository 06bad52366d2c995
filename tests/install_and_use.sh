#!/usr/bin/env bash
# install_and_use.sh PYTHON SOURCE...
# Each source goes into a new environment outside the checkout, which must transcribe a recording and train a model.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
python=$1
shift
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp "$root/build/demo/speech/demo-02.wav" "$root/corpora/demo/train.txt" "$work"
cd "$work"
unset PYTHONPATH

for source in "$@"; do
  "$python" -m venv --clear env
  env/bin/pip install --quiet "$source"
  export KIKITORI_CACHE=$work/env/cache
  ls env/lib/*/site-packages/kikitori/py.typed env/lib/*/site-packages/kikitori-*/licenses/pipeline/*/bundled/NOTICE
  env/bin/kikitori transcribe demo-02.wav | grep 京都駅
  env/bin/kikitori lm train train.txt -o env/lm
  env/bin/kikitori transcribe demo-02.wav --lm env/lm | grep 京都駅へ行くバスはどこから出ますか
  echo "$source works with $(env/bin/python --version)."
done
