apiVersion: v1
kind: Service
metadata:
  {{- include "hopon.metadata" . | nindent 2 }}
spec:
  {{- /* It only lists the pods for scraping, draining ones too. N4 and N3 go straight to each UPF. */}}
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "hopon.selector" . | nindent 4 }}
  ports:
    - {name: metrics, port: {{ .Values.metrics.port | int }}, targetPort: metrics}
