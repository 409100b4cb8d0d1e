"""COMBINE archives and SED-ML: a model with its changes, its duration and its outputs.

They are read with zipfile and lxml. Importing libSEDML or libCombine replaces classes of libSBML's
for the whole process, and so breaks it.
"""
