# The settings of every node. docs/configuration.md lists the keys.
version: 1
