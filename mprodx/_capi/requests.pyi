server: object
