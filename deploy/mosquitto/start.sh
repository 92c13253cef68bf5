#!/bin/sh
# Runs Mosquitto with the files beside this script: start.sh PORT ADDRESS
# Each user in fivezone.acl gets the password in USER_PASSWORD. One without a password cannot log in.
set -eu
umask 077
here=$(dirname "$0")
run=$(mktemp -d)

cp "$here/fivezone.acl" "$run/"
touch "$run/fivezone.passwords"
sed -n 's/^user //p' "$here/fivezone.acl" | while read -r user; do
  password=$(printenv "$(echo "$user" | tr 'a-z-' 'A-Z_')_PASSWORD" || true)
  [ -z "$password" ] || mosquitto_passwd -b "$run/fivezone.passwords" "$user" "$password"
done

{
  echo "user $(id -un)"
  sed -e "s|^listener 1883 .*|listener $1 $2|" -e "s|/etc/mosquitto/fivezone\.|$run/fivezone.|" "$here/fivezone.conf"
} >"$run/mosquitto.conf"
exec mosquitto -c "$run/mosquitto.conf"
