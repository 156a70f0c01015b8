//! A folder's list of revoked certificates: an X.509 CRL, signed by its authority.

use std::error::Error;
use std::path::{Path, PathBuf};

use quorate_net::Fault;
use rcgen::{
    CertificateRevocationListParams, Issuer, KeyIdMethod, KeyPair, RevokedCertParams, SerialNumber,
};
use time::{Duration, OffsetDateTime};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, CertificateRevocationListDer};
use x509_parser::{parse_x509_certificate, parse_x509_crl};

use super::at;

/// The list is written again only when it grows, so it lasts as long as an authority.
const VALID_DAYS: i64 = 3650;

pub(super) fn path(folder: &Path) -> PathBuf {
    folder.join("revoked.crl")
}

/// The folder's list, if it has one. One of another authority would revoke nothing, so it is an error.
pub(super) fn read(
    folder: &Path,
    authorities: &[CertificateDer],
) -> Result<Option<CertificateRevocationListDer<'static>>, Fault> {
    let path = path(folder);
    let read = || -> Result<_, Box<dyn Error>> {
        let list = CertificateRevocationListDer::from_pem_file(&path)?;
        let (_, parsed) = parse_x509_crl(&list)?;
        let is_issuer = |authority: &CertificateDer| {
            parse_x509_certificate(authority).is_ok_and(|(_, own)| own.subject() == parsed.issuer())
        };
        match authorities.iter().any(is_issuer) {
            true => Ok(list),
            false => Err("it is another authority's".into()),
        }
    };
    let advice = "Copy it again from the folder in which `quorate certs --revoke` made it";
    path.exists().then(read).transpose().map_err(|error| {
        at(
            &path,
            format!("this list cannot be used ({error}). {advice}"),
        )
    })
}

/// A certificate's serial number follows from its key, so all renewals share it.
fn serial(certificate: &[u8]) -> Result<SerialNumber, Box<dyn Error>> {
    Ok(parse_x509_certificate(certificate)?
        .1
        .serial
        .to_bytes_be()
        .into())
}

/// The entries of a list.
pub(super) struct Revoked(Vec<RevokedCertParams>);

impl Revoked {
    pub(super) fn of(list: Option<&CertificateRevocationListDer>) -> Self {
        let parsed = list.and_then(|list| parse_x509_crl(list).ok());
        let entries = parsed
            .iter()
            .flat_map(|(_, list)| list.iter_revoked_certificates());
        Self(
            entries
                .map(|old| {
                    entry(
                        old.serial().to_bytes_be().into(),
                        old.revocation_date.to_datetime(),
                    )
                })
                .collect(),
        )
    }

    pub(super) fn holds(&self, certificate: &[u8]) -> bool {
        serial(certificate)
            .is_ok_and(|serial| self.0.iter().any(|entry| entry.serial_number == serial))
    }

    pub(super) fn add(&mut self, certificate: &[u8]) -> Result<(), Box<dyn Error>> {
        if !self.holds(certificate) {
            self.0
                .push(entry(serial(certificate)?, OffsetDateTime::now_utc()));
        }
        Ok(())
    }

    /// The list, as PEM.
    pub(super) fn signed_by(self, authority: &Issuer<KeyPair>) -> Result<String, rcgen::Error> {
        let now = OffsetDateTime::now_utc();
        let params = CertificateRevocationListParams {
            this_update: now,
            next_update: now + Duration::days(VALID_DAYS),
            crl_number: (self.0.len() as u64).into(),
            issuing_distribution_point: None,
            revoked_certs: self.0,
            key_identifier_method: KeyIdMethod::Sha256,
        };
        params.signed_by(authority)?.pem()
    }
}

fn entry(serial_number: SerialNumber, revocation_time: OffsetDateTime) -> RevokedCertParams {
    RevokedCertParams {
        serial_number,
        revocation_time,
        reason_code: None,
        invalidity_date: None,
    }
}
