{{- $hostNetwork := empty .Values.multus.networks }}
{{- $stateDir := get .Values.config "state-dir" }}
{{- $annotations := deepCopy .Values.podAnnotations }}
{{- /* A UPF reads its settings once, so new ones need new pods. */}}
{{- $_ := set $annotations "checksum/config" (include "hopon.files" . | sha256sum) }}
{{- with .Values.multus.networks }}
  {{- $_ := set $annotations "k8s.v1.cni.cncf.io/networks" (toJson .) }}
{{- end -}}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "hopon.metadata" . | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "hopon.selector" . | nindent 6 }}
  minReadySeconds: {{ .Values.minReadySeconds | int }}
  updateStrategy:
    {{- /* No surge: the old agent must let go of the state before the new one takes it. */}}
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 1, maxSurge: 0}
  template:
    metadata:
      labels:
        {{- include "hopon.selector" . | nindent 8 }}
      annotations:
        {{- toYaml $annotations | nindent 8 }}
    spec:
      hostNetwork: {{ $hostNetwork }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      {{- with .Values.priorityClassName }}
      priorityClassName: {{ quote . }}
      {{- end }}
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      tolerations: {{ toJson .Values.tolerations }}
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              {{- /* A field selector takes one value. */}}
              {{- range $node, $_ := .Values.nodes }}
              - matchFields: [{key: metadata.name, operator: In, values: [{{ quote $node }}]}]
              {{- end }}
      containers:
        - name: upf
          image: {{ quote .Values.image }}
          imagePullPolicy: {{ .Values.imagePullPolicy }}
          args: [run]
          env:
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            {{- /* Variables rather than flags, so that commands in `kubectl exec` have them too. */}}
            - name: HOPON_CONFIG
              value: /etc/hopon/$(NODE_NAME).yaml
            - name: HOPON_METRICS
              value: "[$(POD_IP)]:{{ .Values.metrics.port | int }}"
          ports:
            - {name: metrics, containerPort: {{ .Values.metrics.port | int }}}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 1
            failureThreshold: 300
          {{- /* The UPF gives a busy N4 5 s before it fails a probe. */}}
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 6
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 6
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          resources: {{ toJson .Values.resources }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: config, mountPath: /etc/hopon, readOnly: true}
            - {name: state, mountPath: {{ quote $stateDir }}}
            - {name: pins, mountPath: /sys/fs/bpf}
      volumes:
        - name: config
          configMap: {name: {{ .Release.Name }}-upf}
        - name: state
          hostPath: {path: {{ quote $stateDir }}, type: DirectoryOrCreate}
        - name: pins
          hostPath: {path: /sys/fs/bpf, type: Directory}
