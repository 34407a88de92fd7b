#!/bin/sh
# Map one simulated drive and save the map. Then localize a second drive in it, with no fixes.
# Usage: sh localize_with_the_command.sh [FOLDER]
set -eu
out=${1:-out/localize_with_the_command}
drive="circle --model range_bearing --duration 15"

mhe-slam simulate $drive --seed 1 --out "$out/first-drive"
mhe-slam run "$out/first-drive" --set "map_file=$out/circle.map" --no-report --out "$out/mapping"

mhe-slam simulate $drive --seed 2 --fixes none --out "$out/second-drive"
mhe-slam run "$out/second-drive" --set "anchors_file=$out/circle.map" --out "$out/localizing"
