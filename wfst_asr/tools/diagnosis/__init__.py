"""Why a recogniser made each of its errors."""
