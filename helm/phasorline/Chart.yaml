apiVersion: v2
name: phasorline
description: Impedance and conductor temperature of overhead lines, from the PMUs at their ends
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.25.0-0"
