"""The services around velproj: as plain processes, in Compose and on Kubernetes."""
