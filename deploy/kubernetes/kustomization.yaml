# Provide your own Redis and S3 bucket, and name them in tickdex.toml. Set the image below. Then run:
#   tickdex keys add NAME --read '*' --file keys.json
#   kubectl create secret generic tickdex-keys --from-file keys.json
#   kubectl create secret generic tickdex-environment --from-env-file environment
#   kubectl apply -k deploy/kubernetes
# The file `environment` holds TICKDEX_REDIS_PASSWORD and the keys for the bucket and the data providers.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [feeds.yaml, calculator.yaml, publisher.yaml, archiver.yaml]
configMapGenerator:
  - name: tickdex
    files: [tickdex.toml]
images:
  - {name: tickdex, newName: registry.example.org/tickdex, newTag: 0.2.0}
