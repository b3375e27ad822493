.PHONY: common-voice

common-voice: | $(ENV) ## fill DATA/commonvoice-zh from Mozilla's release, unpacked in RELEASE=
	$(if $(RELEASE),,$(error give RELEASE=, the zh-CN folder of a Common Voice release))
	$(PYTHON) scripts/recipes/common_voice.py "$(RELEASE)" "$(DATA)" $(if $(ALLOW_MISSING),--allow-missing)
