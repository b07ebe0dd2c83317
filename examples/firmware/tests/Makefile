# The test programs. The tests write each case's plan to $(BUILD)/NAME/case.h.
include $(dir $(lastword $(MAKEFILE_LIST)))../Makefile
vpath %.c $(HERE)tests

REPLAY = -Wl,--wrap=board_entropy

$(OUT)/release-%: release.c gauges.c replayed_entropy.c $(COMMON) $(BUILD)/%/case.h $(LIBRARY)
	$(LINK) $(REPLAY) -I$(BUILD)/$*

$(OUT)/faults: faults.c gauges.c $(COMMON) $(BUILD)/prefix-8/case.h $(LIBRARY)
	$(LINK) -I$(BUILD)/prefix-8

$(OUT)/device-%: STACK = 2K
$(OUT)/device-%: device.c gauges.c replayed_entropy.c $(COMMON) $(BUILD)/prepared-%/case.h $(LIBRARY)
	$(LINK) $(REPLAY) -I$(BUILD)/prepared-$*

$(OUT)/journal: STACK = 2K
$(OUT)/journal: journal.c gauges.c replayed_entropy.c $(COMMON) $(BUILD)/prepared-yearly/case.h $(LIBRARY)
	$(LINK) $(REPLAY) -I$(BUILD)/prepared-yearly

$(OUT)/whole-then-packed: whole_then_packed.c replayed_entropy.c $(COMMON) $(LIBRARY)
	$(LINK) $(REPLAY)

$(OUT)/prepared-faults: prepared_faults.c gauges.c $(COMMON) $(BUILD)/prepared-small/case.h $(LIBRARY)
	$(LINK) -I$(BUILD)/prepared-small

$(OUT)/gauged-meter: meter_main.c $(METER) gauged_main.c gauges.c $(COMMON) $(BUILD)/meter_plan.h $(LIBRARY)
	$(LINK) -Wl,--wrap=main,--wrap=board_halt

$(OUT)/replayed-meter: meter_main.c $(METER) replayed_entropy.c $(COMMON) $(BUILD)/meter_plan.h $(LIBRARY)
	$(LINK) $(REPLAY)

$(OUT)/replayed-standalone: STACK = 10K
$(OUT)/replayed-standalone: standalone.c trap.c replayed_entropy.c $(COMMON) $(LIBRARY)
	$(LINK) $(REPLAY)

$(OUT)/planning: STACK = 10K
$(OUT)/planning: planning.c gauges.c trap.c $(COMMON) $(LIBRARY)
	$(LINK)

$(OUT)/neighbour: STACK = 10K
$(OUT)/neighbour: neighbour.c $(COMMON) $(BUILD)/meter_plan.h $(LIBRARY) $(RUST_METER)
	$(LINK) -Wl,--wrap=main

# Keeps the entry points in ENTRIES, whether or not anything calls them. All of them pass a small part's flash.
$(OUT)/kept: CFLAGS += -Wl,--defsym=flash_size=4M
$(OUT)/kept: meter_main.c $(METER) $(TRAP) $(COMMON) $(BUILD)/meter_plan.h $(LIBRARY) always
	$(LINK) $(ENTRIES:%=-Wl,--require-defined=%)

$(OUT)/power-loss: power_loss.c $(METER) $(BUILD)/meter_plan.h $(LIBRARY)
	$(LINK) -O2

$(OUT)/one-more-event: one_more_event.c $(METER) $(BUILD)/meter_plan.h $(LIBRARY)
	$(LINK) -Wl,--wrap=geodp_device_spend

$(OUT)/replayed-rust-meter: STACK = 4K
$(OUT)/replayed-rust-meter: replayed_entropy.c $(COMMON) $(RUST_METER)
	$(LINK) $(REPLAY)

# sharing.c, for the plan in $(BUILD)/shares. Only the program that seals links the trap.
SHARING = sharing.c gauges.c replayed_entropy.c $(COMMON) $(BUILD)/shares/case.h $(LIBRARY)

$(OUT)/sharing: STACK = 2K
$(OUT)/sharing: $(SHARING)
	$(LINK) $(REPLAY) -I$(BUILD)/shares

$(OUT)/sealing: STACK = 7K
$(OUT)/sealing: $(SHARING) trap.c
	$(LINK) $(REPLAY) -I$(BUILD)/shares -DSEALED -DDUMPED_STACK=7168

# A device that measures, and keeps the entry points in ENTRIES too.
$(OUT)/device-with: device.c gauges.c $(COMMON) $(BUILD)/prepared-gaussian/case.h $(LIBRARY) always
	$(LINK) -I$(BUILD)/prepared-gaussian $(ENTRIES:%=-Wl,--require-defined=%)

# The meter with the serial number that ends its name.
$(OUT)/fleet-meter-%: STACK = 8K
$(OUT)/fleet-meter-%: meter_main.c $(FLEET_METER) gauged_main.c gauges.c trap.c $(COMMON) $(LIBRARY)
	$(LINK) -iquote $(FLEET) -DMETER_SERIAL=$* -Wl,--wrap=main,--wrap=board_halt

$(OUT)/replayed-fleet-meter: meter_main.c $(FLEET_METER) replayed_entropy.c $(COMMON) $(LIBRARY)
	$(LINK) $(REPLAY) -iquote $(FLEET)

$(OUT)/fleet-power-loss: power_loss.c $(FLEET_METER) $(LIBRARY)
	$(LINK) -iquote $(FLEET) -O2

$(OUT)/stream-%: STACK = 2K
$(OUT)/stream-%: stream.c gauges.c replayed_entropy.c $(COMMON) $(BUILD)/stream-%/case.h $(LIBRARY)
	$(LINK) $(REPLAY) -I$(BUILD)/stream-$*

$(OUT)/checked-stream: checked_stream.c replayed_entropy.c $(COMMON) $(LIBRARY)
	$(LINK) $(REPLAY)

$(OUT)/replayed-counter: counter_main.c counter.c replayed_entropy.c $(COMMON) $(BUILD)/counter_plan.h $(LIBRARY)
	$(LINK) $(REPLAY)

# It has a sensor, flash and a generator of its own.
$(OUT)/counter-power-loss: counter_power_loss.c counter.c gauges.c $(filter-out simulated.c,$(COMMON)) \
    $(BUILD)/counter_plan.h $(LIBRARY)
	$(LINK) $(REPLAY)

# A meter's programs with other plans. With so little noise the counts can be read back, and a frame needs parts.
EXACT = TERMS='--epsilon 1e6 --share 1/8 --contributions 96 --one-person'
AGAIN = $(MAKE) -f $(firstword $(MAKEFILE_LIST)) BUILD=$(BUILD)/$(notdir $(@D)) OUT=$(@D) $@

$(OUT)/exact/%:
	$(AGAIN) $(EXACT)

$(OUT)/exact-24/%:
	$(AGAIN) $(EXACT) QUERIES='prefix:24 --method laplace'

$(OUT)/exact-halves/%:
	$(AGAIN) $(subst 1/8,1/2,$(EXACT))

$(OUT)/exact-counter/%:
	$(AGAIN) COUNTER_PLAN='total:1 --steps 3 --epsilon 1e6 --share 1/1'

$(OUT)/noisy-4/%:
	$(AGAIN) QUERIES=prefix:4

.PHONY: always
