# Wattcommons as an add-on of Home Assistant. Set `image` to where you have pushed the image of this folder.
name: Wattcommons
version: "0.1.0"
slug: wattcommons
description: Joins your energy community, and runs your heating, car and battery when power is cheap
arch: [aarch64, amd64]
image: registry.example.org/wattcommons-addon
homeassistant_api: true
ingress: true
panel_icon: mdi:home-lightning-bolt
# It stops before Home Assistant does, with time to hand the devices back.
startup: application
timeout: 30
# The store must not be copied while it is open.
backup: cold
options:
  live_power: false
schema:
  evcc: url?
  live_power: bool
