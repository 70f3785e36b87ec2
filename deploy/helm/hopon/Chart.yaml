apiVersion: v2
name: hopon
description: A 5G user-plane function with an XDP fast path, one on each named node
type: application
version: 0.1.0
# The first with appArmorProfile.
kubeVersion: ">=1.30.0-0"
