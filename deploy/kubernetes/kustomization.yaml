# Redis and the bucket are yours to provide. Set them in tickdex.toml, and the image below; then:
#   tickdex keys add NAME --read '*' --file keys.json
#   kubectl create secret generic tickdex-keys --from-file keys.json
#   kubectl create secret generic tickdex-environment --from-env-file environment
#   kubectl apply -k deploy/kubernetes
# `environment` holds TICKDEX_REDIS_PASSWORD and the keys of the bucket and the providers.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [feeds.yaml, calculator.yaml, publisher.yaml, archiver.yaml]
configMapGenerator:
  - name: tickdex
    files: [tickdex.toml]
images:
  - {name: tickdex, newName: registry.example.org/tickdex, newTag: 0.1.0}
