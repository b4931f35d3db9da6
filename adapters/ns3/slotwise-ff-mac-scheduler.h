// An LTE scheduler for ns-3 that asks Slotwise for the new transmissions in both directions.
#pragma once

#include "downlink-user.h"
#include "remote-cell.h"
#include "uplink.h"

#include <ns3/ff-mac-csched-sap.h>
#include <ns3/ff-mac-scheduler.h>
#include <ns3/lte-ffr-sap.h>
#include <ns3/nstime.h>

namespace ns3 {

class SlotwiseFfMacScheduler : public FfMacScheduler,
                               FfMacCschedSapProvider,
                               FfMacSchedSapProvider,
                               LteFfrSapUser {
  public:
    static TypeId GetTypeId();

    void SetFfMacCschedSapUser(FfMacCschedSapUser *) override {} // ns-3's MAC needs no confirmations.
    void SetFfMacSchedSapUser(FfMacSchedSapUser *mac) override { m_mac = mac; }
    void SetLteFfrSapProvider(LteFfrSapProvider *reuse) override { m_reuse = reuse; }
    FfMacCschedSapProvider *GetFfMacCschedSapProvider() override { return this; }
    FfMacSchedSapProvider *GetFfMacSchedSapProvider() override { return this; }
    LteFfrSapUser *GetLteFfrSapUser() override { return this; }

  private:
    void DoDispose() override;

    void CschedCellConfigReq(const CschedCellConfigReqParameters &params) override;
    void CschedUeConfigReq(const CschedUeConfigReqParameters &params) override;
    void CschedLcConfigReq(const CschedLcConfigReqParameters &params) override;
    void CschedLcReleaseReq(const CschedLcReleaseReqParameters &params) override;
    void CschedUeReleaseReq(const CschedUeReleaseReqParameters &params) override;

    void SchedDlRlcBufferReq(const SchedDlRlcBufferReqParameters &params) override;
    void SchedDlCqiInfoReq(const SchedDlCqiInfoReqParameters &params) override;
    void SchedDlRachInfoReq(const SchedDlRachInfoReqParameters &params) override;
    void SchedDlTriggerReq(const SchedDlTriggerReqParameters &params) override;
    void SchedUlMacCtrlInfoReq(const SchedUlMacCtrlInfoReqParameters &params) override;
    void SchedUlCqiInfoReq(const SchedUlCqiInfoReqParameters &params) override;
    void SchedUlTriggerReq(const SchedUlTriggerReqParameters &params) override;

    // ns-3's MAC never calls these.
    void SchedDlPagingBufferReq(const SchedDlPagingBufferReqParameters &) override {}
    void SchedDlMacBufferReq(const SchedDlMacBufferReqParameters &) override {}
    void SchedUlNoiseInterferenceReq(const SchedUlNoiseInterferenceReqParameters &) override {}
    void SchedUlSrInfoReq(const SchedUlSrInfoReqParameters &) override {}

    std::string CellJson(const std::string &carrier, const std::string &policy) const;

    // The steps of a downlink slot. Sets of RBGs are bitmaps, lowest first.
    std::vector<slotwise_feedback> TakeFeedback(const std::vector<DlInfoListElement_s> &words);
    std::vector<uint32_t> Retransmit();
    bool AskService(const std::vector<uint32_t> &ready, const std::vector<slotwise_feedback> &feedback);
    void FallBack(const std::vector<uint32_t> &ready);
    void SendGranted(const slotwise_grant &grant);
    void SendNew(uint16_t rnti, uint32_t rbgs, int mcs, const std::vector<slotwise::Share> &shares,
                 std::optional<uint64_t> grantSlot);
    void Send(slotwise::HarqProcess &process, uint32_t rbgs);

    std::string m_http, m_lane, m_apiKey, m_cellPrefix, m_policy, m_uplinkPolicy;
    uint32_t m_windowSlots = 0, m_cfi = 0;
    double m_targetBler = 0;
    Time m_timeout;

    FfMacSchedSapUser *m_mac = nullptr;
    LteFfrSapProvider *m_reuse = nullptr;
    Ptr<LteAmc> m_amc = CreateObject<LteAmc>();
    std::optional<slotwise::RemoteCell> m_cell;
    std::map<uint16_t, slotwise::DownlinkUser> m_users;
    std::optional<slotwise::Uplink> m_uplink;
    std::vector<RachListElement_s> m_accessRequests;
    int m_prbs = 0, m_rbgPrbs = 0, m_rbgs = 0, m_columns = 0, m_controlSymbols = 0;
    uint16_t m_lastFallback = 0;

    uint64_t m_slot = 0;
    uint32_t m_freeRbgs = 0;
    std::vector<BuildDataListElement_s> m_blocks;
};

} // namespace ns3
