# Two calculators run: one leads, and the other is a warm standby. Add your indices to `args`.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickdex-calculator
spec:
  replicas: 2
  minReadySeconds: 30
  selector:
    matchLabels: {app: tickdex, role: calculator}
  template:
    metadata:
      labels: {app: tickdex, role: calculator}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: tickdex, role: calculator}
      containers:
        - name: tickdex
          image: tickdex
          args: [serve, --role, calculator, --config, /etc/tickdex/tickdex.toml, --data-dir, /data]
          envFrom:
            - secretRef: {name: tickdex-environment}
          ports:
            - {name: http, containerPort: 8750}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          # /readyz covers the whole service, so a rollout halts while values are not being published.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
            - {name: config, mountPath: /etc/tickdex, readOnly: true}
      volumes:
        - {name: data, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        - name: config
          projected:
            sources:
              - configMap: {name: tickdex}
              - secret: {name: tickdex-keys}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tickdex-calculator
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: tickdex, role: calculator}
