// What ns-3's scheduler interface does not report, read from the simulation's trace sources.
#pragma once

#include <ns3/ff-mac-scheduler.h>

#include <array>
#include <functional>
#include <map>
#include <set>

namespace ns3::slotwise {

// From now on, `note` is called with the size of each packet that this data bearer drops, in bytes.
void WatchDiscards(Ptr<FfMacScheduler> scheduler, uint16_t rnti, uint8_t channel,
                   const std::function<void(uint32_t)> &note);

// The power of one transmission. Without power control, a handset always sends at its limit.
struct Power {
    double belowLimitDb = 0;
    double overPuschDb = 0; // What power control adds for a sounding signal.
};

// ns-3's handsets send no headroom reports, so this stands in for them.
class HandsetPowers {
  public:
    // Follows the handsets that exist by now, while they are in this scheduler's cell.
    void Watch(Ptr<FfMacScheduler> scheduler);

    // Of the subframe before this one, which is the one that the base station has just measured.
    Power OfPusch(uint16_t rnti);
    Power OfSounding(uint16_t rnti) { return m_sounding[rnti]; }

  private:
    std::set<const Object *> m_watched;
    std::map<uint16_t, std::array<Power, 2>> m_pusch; // In even subframes and in odd ones.
    std::map<uint16_t, Power> m_sounding;
};

} // namespace ns3::slotwise
