apiVersion: v2
name: millrace
description: A streaming table store, with the NATS servers that it runs on
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: '>=1.29.0-0'
keywords: [streaming, sql, nats, paimon]
