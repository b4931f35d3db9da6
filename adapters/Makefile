# Builds the C and ns-3 examples. `make -C adapters c`, `make -C adapters ns3`, `make -C adapters lint`.
BUILD ?= ../out/adapters
CFLAGS ?= -O2
CXXFLAGS ?= -O1
WARNINGS := -Wall -Wextra -Werror
NS3_LIBS := $(addprefix -lns3-,lte applications internet point-to-point mobility network core)

CLIENT := $(patsubst %.c,$(BUILD)/%.o,$(filter-out c/example.c,$(wildcard c/*.c)))
NS3 := $(patsubst %.cc,$(BUILD)/%.o,$(wildcard ns3/*.cc))

.PHONY: c ns3 lint

c: $(BUILD)/c-example
ns3: $(BUILD)/ns3-example

lint:
ifeq ($(and $(shell command -v clang-format),$(shell command -v cppcheck)),)
	@echo "The adapters are not linted: clang-format or cppcheck is not installed"
else
	clang-format --dry-run --Werror c/*.[ch] ns3/*.cc ns3/*.h
	cppcheck --quiet --error-exitcode=1 --enable=warning,performance,portability -I c c ns3
endif

$(BUILD)/libslotwise.a: $(CLIENT)
	$(AR) rcs $@ $^

$(BUILD)/c-example: $(BUILD)/c/example.o $(BUILD)/libslotwise.a
	$(CC) $(CFLAGS) -o $@ $^ -lmsgpackc

$(BUILD)/ns3-example: $(NS3) $(BUILD)/libslotwise.a
	$(CXX) $(CXXFLAGS) -o $@ $^ -lmsgpackc $(NS3_LIBS)

$(BUILD)/%.o: %.c
	@mkdir -p $(@D)
	$(CC) -std=c99 -pedantic $(WARNINGS) $(CFLAGS) -MMD -c -o $@ $<

$(BUILD)/%.o: %.cc
	@mkdir -p $(@D)
	$(CXX) -std=c++17 $(WARNINGS) $(CXXFLAGS) -I c -MMD -c -o $@ $<

-include $(wildcard $(BUILD)/*/*.d)
