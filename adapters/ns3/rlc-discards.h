// The packets that an RLC drops when its buffer is full. ns-3's scheduler interface does not report them.
#pragma once

#include <ns3/ff-mac-scheduler.h>

#include <functional>

namespace ns3::slotwise {

// From now on, `note` is called with the size of each packet that this data bearer drops, in bytes.
void WatchDiscards(Ptr<FfMacScheduler> scheduler, uint16_t rnti, uint8_t channel,
                   const std::function<void(uint32_t)> &note);

} // namespace ns3::slotwise
