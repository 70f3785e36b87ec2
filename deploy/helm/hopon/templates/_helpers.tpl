{{- define "hopon.selector" -}}
app.kubernetes.io/name: hopon
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "hopon.metadata" -}}
name: {{ .Release.Name }}-upf
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "hopon.selector" . | nindent 2 }}
  app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- /* One configuration file for each node. */}}
{{- define "hopon.files" -}}
{{- if not .Values.nodes }}
  {{- fail "nodes is empty: name each node that is to run a UPF, as in nodes: {worker-1: {n4: 10.4.0.1}}" }}
{{- end }}
{{- $files := dict }}
{{- range $node, $own := .Values.nodes }}
  {{- $settings := deepCopy $.Values.config }}
  {{- range $key, $value := $own }}
    {{- if has $key (list "state-dir" "pin-dir") }}
      {{- fail (printf "nodes.%s has %s, but all nodes mount the same: move it to config" $node $key) }}
    {{- end }}
    {{- $_ := set $settings $key $value }}
  {{- end }}
  {{- range list "n4" "n3" }}
    {{- if not (get $settings .) }}
      {{- fail (printf "%s has no %s: give it in nodes.%s, or in config" $node . $node) }}
    {{- end }}
  {{- end }}
  {{- if hasKey $settings "metrics" }}
    {{- fail "the probes need the metrics on the pod's address: remove that setting, and use metrics.port" }}
  {{- end }}
  {{- $_ := set $files (printf "%s.yaml" $node) (printf "%s\n" (toYaml $settings)) }}
{{- end }}
{{- toYaml $files }}
{{- end }}
