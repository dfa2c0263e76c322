"""The assumptions of a conjunction that count only where they could change its verdict."""
