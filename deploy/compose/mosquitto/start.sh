#!/bin/sh
# Makes the password file from the environment. Mosquitto wants it, and the access list, to be its own and private.
set -eu
umask 077
printf 'twin:%s\ngateway:%s\n' "$MQTT_TWIN_PASSWORD" "$MQTT_GATEWAY_PASSWORD" > /tmp/passwords
mosquitto_passwd -U /tmp/passwords
cat /mosquitto/config/acl > /tmp/acl
exec mosquitto -c /mosquitto/config/mosquitto.conf
