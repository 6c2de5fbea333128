"""From a request to completed data.

data + Request + Choices --resolve--> ImputationModel --schedule--> steps --run--> chains --> Imputations
"""
