"""Prefect flows over velproj's mirror and jobs. prefect.yaml deploys them."""
