apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "hopon.metadata" . | nindent 2 }}
data:
  {{- include "hopon.files" . | nindent 2 }}
