# The programs whose secrets are tracked. They read their plans from files, so one image serves every case.
TIMING := $(dir $(lastword $(MAKEFILE_LIST)))
include $(TIMING)../../Makefile

MARKS = $(addprefix $(TIMING),secrets.h $(if $(filter host,$(BOARD)),marks_for_memcheck.c,marks_for_traces.c))

# It can seal, and HPKE needs the trap.
$(OUT)/timing-sharing: trap.c

$(OUT)/timing-%: STACK = 5K
$(OUT)/timing-%: $(TIMING)%.c $(TIMING)inputs.c $(TIMING)inputs.h $(TIMING)ram_flash.h $(MARKS) $(COMMON) $(LIBRARY)
	$(LINK)
