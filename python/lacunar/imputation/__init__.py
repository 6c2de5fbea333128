"""From a request to completed data.

data + Request --resolve--> ImputationModel --schedule--> steps --run--> chains --> Imputations
"""
