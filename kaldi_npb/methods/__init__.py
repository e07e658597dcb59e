"""The methods: stages that decide each unit's topology and size."""
