//! The public URL, and the tickets with which `conclavectl doctor` tests it.

use conclave_proto::admin::{ProbeTicket, ProbeTicketRequest, PublicAddress, PublicAddressRequest};
use conclave_proto::message;

use super::Operator;
use crate::limits::BODY_BYTES;
use crate::model::Result;

pub(super) async fn address(operator: Operator, _: PublicAddressRequest) -> Result<PublicAddress> {
    let url = operator.app.config().public_url.as_ref().map(ToString::to_string);
    Ok(message!(PublicAddress { url }))
}

pub(super) async fn ticket(
    Operator { app, .. }: Operator,
    _: ProbeTicketRequest,
) -> Result<ProbeTicket> {
    let (token, ticket) = app.probes.issue()?;
    Ok(message!(ProbeTicket {
        token,
        proof: ticket.proof,
        largest_body_bytes: BODY_BYTES as u64,
        certificate_expires_at: app.certificate_validity().map(|it| it.until.seconds()),
    }))
}
