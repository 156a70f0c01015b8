//! Signs the keys of secure sums with a worker's certificate, and checks its partners'.
//!
//! A signature is words in Base64, joined by dots: the TLS signature scheme, the signature, and
//! the certificate's chain.

use std::collections::BTreeSet;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_net::{Fault, Notary};
use tokio_rustls::rustls::SignatureScheme;
use tokio_rustls::rustls::pki_types::{CertificateDer, UnixTime};

use super::credentials::Handshakes;
use super::{Holder, Tls, provider};

/// What TLS 1.3 can sign with.
const SCHEMES: [SignatureScheme; 4] = [
    SignatureScheme::ECDSA_NISTP256_SHA256,
    SignatureScheme::ECDSA_NISTP384_SHA384,
    SignatureScheme::ED25519,
    SignatureScheme::RSA_PSS_SHA256,
];

/// The notary of one job.
pub(crate) struct KeyNotary {
    pub(crate) tls: Tls,
    /// The hash of the job's identity. Partners that were given another job could be made to add nothing.
    pub(crate) job: blake3::Hash,
    /// Whether to take a key with no signature, as the first release sends and passes on.
    pub(crate) takes_unsigned: bool,
}

impl KeyNotary {
    fn statement(&self, key: &[u8]) -> Vec<u8> {
        [b"quorate masking key 1", &self.job.as_bytes()[..], key].concat()
    }

    /// The worker that signed `key` for this job, if the authority vouches for it.
    fn signer(&self, trust: &Handshakes, key: &[u8], signature: &str) -> Option<String> {
        let words: Vec<Vec<u8>> = signature
            .split('.')
            .map(|word| STANDARD.decode(word).ok())
            .collect::<Option<_>>()?;
        let [scheme, signature, own, others @ ..] = &words[..] else {
            return None;
        };
        let others = Vec::from_iter(others.iter().map(|other| CertificateDer::from(&other[..])));
        trust
            .verifier
            .verify_client_cert(&own[..].into(), &others, UnixTime::now())
            .ok()?;

        let scheme = SignatureScheme::from(u16::from_be_bytes(scheme[..].try_into().ok()?));
        let known = provider().signature_verification_algorithms.mapping;
        let algorithm = known
            .iter()
            .find(|(other, _)| *other == scheme)?
            .1
            .first()?;
        let (_, certificate) = x509_parser::parse_x509_certificate(own).ok()?;
        let public = &certificate.public_key().subject_public_key.data;
        algorithm
            .verify_signature(public, &self.statement(key), signature)
            .ok()?;
        worker_of(own)
    }
}

fn worker_of(certificate: &[u8]) -> Option<String> {
    match Holder::of(certificate)? {
        Holder::Worker(name) => Some(name),
        Holder::Master => None,
    }
}

impl Notary for KeyNotary {
    fn sign(&self, key: &[u8]) -> Result<String, Fault> {
        let identity = &self.tls.identity;
        let sign = || {
            let own = provider()
                .key_provider
                .load_private_key(identity.key.clone_key())
                .ok()?;
            let signer = own.choose_scheme(&SCHEMES)?;
            Some([
                u16::from(signer.scheme()).to_be_bytes().to_vec(),
                signer.sign(&self.statement(key)).ok()?,
            ])
        };
        let signed = sign()
            .ok_or_else(|| Fault::new("its TLS key cannot sign. Make one with `quorate certs`."))?;
        let words = signed
            .iter()
            .map(|word| &word[..])
            .chain(identity.chain.iter().map(|link| &link[..]));
        Ok(Vec::from_iter(words.map(|word| STANDARD.encode(word))).join("."))
    }

    fn verify(&self, partners: &[(&[u8], &str)]) -> Result<(), Fault> {
        let refusal = |what| {
            Fault::refusal(
                "secure-sum",
                format!("a partner's key for --secure-sum {what}"),
            )
        };
        let trust = self.tls.handshakes().map_err(|fault| Fault {
            private: Some(fault.message),
            ..Fault::new("its revocation list cannot be used.")
        })?;
        let mut signers = BTreeSet::from_iter(
            self.tls
                .identity
                .chain
                .first()
                .and_then(|own| worker_of(own)),
        );
        for &(key, signature) in partners {
            if signature.is_empty() {
                if self.takes_unsigned {
                    continue;
                }
                return Err(refusal(
                    "is not signed. Upgrade the master and the other workers.",
                ));
            }
            if !self
                .signer(&trust, key, signature)
                .is_some_and(|name| signers.insert(name))
            {
                return Err(refusal(
                    "is not signed for this job by a worker of its own, so it may have been swapped. Check the master, and that no worker's certificate is revoked.",
                ));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn notary(secret: u8, holder: Holder, job: &str) -> KeyNotary {
        let tls = Tls::from_secret(&[secret; 32], &holder).unwrap();
        KeyNotary {
            tls,
            job: blake3::hash(job.as_bytes()),
            takes_unsigned: false,
        }
    }

    #[test]
    fn only_keys_that_other_workers_signed_for_this_job_are_taken() {
        let worker = |name: &str| Holder::Worker(name.into());
        let mut own = notary(1, worker("a"), "job");
        let honest = notary(1, worker("b"), "job").sign(b"first").unwrap();
        let with = |own: &KeyNotary, second: &str| {
            own.verify(&[(b"first", &honest), (b"second", second)])
                .is_ok()
        };
        let second = |secret, holder, job| notary(secret, holder, job).sign(b"second").unwrap();
        assert!(with(&own, &second(1, worker("c"), "job")));
        let swapped = notary(1, worker("c"), "job").sign(b"another key").unwrap();
        for signature in [
            swapped.clone(),
            second(1, Holder::Master, "job"),
            second(2, worker("c"), "job"),
            second(1, worker("c"), "another job"),
            second(1, worker("b"), "job"),
            second(1, worker("a"), "job"),
            "AAAA.AAAA.AAAA".into(),
            String::new(),
        ] {
            assert!(!with(&own, &signature), "{signature}");
        }
        own.takes_unsigned = true;
        assert!(with(&own, "") && !with(&own, &swapped));
    }
}
