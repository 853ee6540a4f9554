import java.io.*;
import java.net.URI;
import java.net.http.*;
import java.nio.file.*;
import java.security.*;
import java.security.interfaces.ECPublicKey;
import java.security.spec.*;
import java.util.*;
import javax.crypto.*;
import javax.crypto.spec.*;
import org.bouncycastle.asn1.*;
import org.bouncycastle.its.*;
import org.bouncycastle.its.bc.BcITSContentVerifierProvider;
import org.bouncycastle.its.jcajce.*;
import org.bouncycastle.jce.ECNamedCurveTable;
import org.bouncycastle.jce.provider.BouncyCastleProvider;
import org.bouncycastle.oer.*;
import org.bouncycastle.oer.its.etsi102941.*;
import org.bouncycastle.oer.its.etsi102941.basetypes.*;
import org.bouncycastle.oer.its.etsi103097.*;
import org.bouncycastle.oer.its.ieee1609dot2.*;
import org.bouncycastle.oer.its.ieee1609dot2.basetypes.*;
import org.bouncycastle.oer.its.template.etsi102941.*;
import org.bouncycastle.oer.its.template.etsi103097.EtsiTs103097Module;
import org.bouncycastle.oer.its.template.ieee1609dot2.basetypes.Ieee1609Dot2BaseTypes;
import org.bouncycastle.util.Arrays;
import org.bouncycastle.util.encoders.Hex;

/**
 * A station made of Bouncy Castle's codecs and cryptography. It knows only the root and a DC.
 * Arguments: ROOT.oer DC_URL, then ID CURVE CANONICAL_KEY.der for each station.
 */
public class Station {
    static final Psid REQUESTS = new Psid(623);
    static final HttpClient HTTP = HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();
    static ITSCertificate ea, aa;
    static String eaUrl, aaUrl;

    final String curve;
    ITSCertificate credential;
    PrivateKey key;

    Station(String curve, PrivateKey canonical) {
        this.curve = curve;
        this.key = canonical;
    }

    public static void main(String[] arguments) throws Exception {
        Security.addProvider(new BouncyCastleProvider());
        byte[] root = Files.readAllBytes(Path.of(arguments[0]));
        var schema = EtsiTs103097Module.EtsiTs103097Certificate.build();
        readLists(new ITSCertificate(CertificateBase.getInstance(OERInputStream.parse(root, schema))), arguments[1]);
        for (int i = 2; i < arguments.length; i += 3) {
            var canonical = new PKCS8EncodedKeySpec(Files.readAllBytes(Path.of(arguments[i + 2])));
            var station = new Station(arguments[i + 1], KeyFactory.getInstance("EC", "BC").generatePrivate(canonical));
            station.enrol(arguments[i].getBytes());
            station.enrol(id(station.credential));
            station.authorize(true, true);
            station.authorize(false, true);
            station.authorize(true, false);
        }
    }

    static void readLists(ITSCertificate root, String centre) throws Exception {
        String name = Hex.toHexString(id(root)).toUpperCase();
        var list = CtlFormat.getInstance(listIn(centre + "/getctl/" + name, root, EtsiTs102941TrustLists.CtlFormat));
        for (CtlCommand command : list.getCtlCommands().getCtlCommands()) {
            var entry = CtlEntry.getInstance(command.getCtlCommand()).getCtlEntry();
            if (entry instanceof EaEntry found) {
                ea = issuedBy(root, found.getEaCertificate());
                eaUrl = found.getItsAccessPoint().getUrl();
            } else if (entry instanceof AaEntry found) {
                aa = issuedBy(root, found.getAaCertificate());
                aaUrl = found.getAccessPoint().getUrl();
            }
        }
        var crl = ToBeSignedCrl.getInstance(listIn(centre + "/getcrl/" + name, root, EtsiTs102941TrustLists.ToBeSignedCrl));
        System.out.println("revoked " + crl.getEntries().toASN1Primitive());
    }

    static ASN1Encodable listIn(String url, ITSCertificate root, OERDefinition.Builder type) throws Exception {
        byte[] content = payload(send(HttpRequest.newBuilder(URI.create(url))), root);
        // Bouncy Castle 1.72 reads the list's version without its length.
        byte[] list = Arrays.concatenate(new byte[] {content[2]}, Arrays.copyOfRange(content, 4, content.length));
        return OERInputStream.parse(list, type.build());
    }

    void enrol(byte[] itsId) throws Exception {
        KeyPair pair = newPair();
        var inner = new InnerEcRequest(
            new DEROctetString(itsId), new CertificateFormat(1), new PublicKeys(verificationKey(pair), null), asking(623));
        byte[] encoded = OEREncoder.toByteArray(inner, EtsiTs102941TypesEnrolment.InnerEcRequest.build());
        byte[] proof = sign(signing().setUnsecuredData(encoded), pair.getPrivate(), null).getEncoded();
        byte[] content = Arrays.concatenate(Hex.decode("0180"), proof);
        var exchange = new Exchange(ea, eaUrl, sign(signing().setUnsecuredData(content), key, credential).getEncoded());
        var response = InnerEcResponse.getInstance(exchange.content.getEtsiTs102941DataContent());
        credential = exchange.report("ec", response.getRequestHash(), response.getResponseCode(), response.getCertificate(), pair);
        key = pair.getPrivate();
    }

    void authorize(boolean privately, boolean proving) throws Exception {
        KeyPair pair = newPair();
        var encryptionKey = ea.getPublicEncryptionKey().toASN1Structure(); // any point will do
        var keys = new PublicKeys(verificationKey(pair), PublicEncryptionKey.getInstance(encryptionKey));
        byte[] hmacKey = SecureRandom.getSeed(32);
        Mac mac = Mac.getInstance("HmacSHA256");
        mac.init(new SecretKeySpec(hmacKey, "HmacSHA256"));
        mac.update(OEREncoder.toByteArray(keys.getVerificationKey(), Ieee1609Dot2BaseTypes.PublicVerificationKey.build()));
        byte[] tag = mac.doFinal(OEREncoder.toByteArray(keys.getEncryptionKey(), Ieee1609Dot2BaseTypes.PublicEncryptionKey.build()));
        var shared = new SharedAtRequest(
            new HashedId8(id(ea)), new DEROctetString(Arrays.copyOf(tag, 16)), new CertificateFormat(1), asking(36));
        byte[] hash = sha256(OEREncoder.toByteArray(shared, EtsiTs102941TypesAuthorization.SharedAtRequest.build()));
        var signed = sign(signing().setExtDataHash(HashedData.sha256HashedData(hash)), key, credential);
        var signature = privately
            ? new EcSignature(0, new EtsiTs103097DataEncrypted(Ieee1609Dot2Content.encryptedData(
                encrypt(ea, signed.getEncoded(), encryptor()).getEncryptedData())))
            : new EcSignature(1, new EtsiTs103097DataSignedExternalPayload(Ieee1609Dot2Content.signedData(signed.getSignedData())));
        var inner = new InnerAtRequest(keys, new DEROctetString(hmacKey), shared, signature);
        // Bouncy Castle 1.72 leaves out this request's preamble.
        byte[] content = Arrays.concatenate(
            Hex.decode("018200"), OEREncoder.toByteArray(inner, EtsiTs102941TypesAuthorization.InnerAtRequest.build()));
        var exchange = new Exchange(
            aa, aaUrl, proving ? sign(signing().setUnsecuredData(content), pair.getPrivate(), null).getEncoded() : content);
        var response = InnerAtResponse.getInstance(exchange.content.getEtsiTs102941DataContent());
        var ticket = exchange.report("at", response.getRequestHash(), response.getResponseCode(), response.getCertificate(), pair);
        var message = ETSISignedDataBuilder.builder(new Psid(36)).setUnsecuredData("ice".getBytes());
        var signer = new JcaITSContentSigner.Builder().setProvider("BC").build(pair.getPrivate(), ticket);
        System.out.println("message " + Hex.toHexString(message.build(signer, List.of(ticket)).getEncoded()));
    }

    static class Exchange {
        final ITSCertificate authority;
        final byte[] request;
        final EtsiTs102941DataContent content;

        Exchange(ITSCertificate authority, String url, byte[] plain) throws Exception {
            var encryptor = encryptor();
            this.authority = authority;
            this.request = encrypt(authority, plain, encryptor).getEncoded();
            var post = HttpRequest.newBuilder(URI.create(url)).header("Content-Type", "application/x-its-request");
            var answer = new ETSIEncryptedData(send(post.POST(HttpRequest.BodyPublishers.ofByteArray(request)))).getEncryptedData();
            byte[] keyId = last8(sha256(Arrays.prepend(encryptor.getKey(), (byte) 0x80)));
            var recipient = HashedId8.getInstance(answer.getRecipients().getRecipientInfos().get(0).getRecipientInfo());
            require(Arrays.areEqual(recipient.getHashBytes(), keyId), "the answer names another key");
            var sealed = AesCcmCiphertext.getInstance(answer.getCiphertext().getSymmetricCiphertext());
            Cipher cipher = Cipher.getInstance("AES/CCM/NoPadding", "BC");
            cipher.init(Cipher.DECRYPT_MODE, new SecretKeySpec(encryptor.getKey(), "AES"), new GCMParameterSpec(128, sealed.getNonce().getOctets()));
            byte[] data = payload(cipher.doFinal(sealed.getCcmCiphertext().getContent()), authority);
            content = EtsiTs102941Data.getInstance(OERInputStream.parse(data, EtsiTs102941MessagesCa.EtsiTs102941Data.build())).getContent();
        }

        ITSCertificate report(String kind, ASN1OctetString hash, ASN1Enumerated code, CertificateBase issued, KeyPair pair) throws Exception {
            require(Arrays.areEqual(hash.getOctets(), Arrays.copyOf(sha256(request), 16)), "the answer is to another request");
            require(code.hasValue(0), "refused with " + code.getValue());
            var certificate = issuedBy(authority, issued);
            System.out.println(kind + " " + Hex.toHexString(certificate.getEncoded()) + " " + Hex.toHexString(pair.getPublic().getEncoded()));
            return certificate;
        }
    }

    static JceETSIDataEncryptor encryptor() {
        return new JceETSIDataEncryptor.Builder().setProvider("BC").build();
    }

    static ETSIEncryptedData encrypt(ITSCertificate to, byte[] plain, JceETSIDataEncryptor encryptor) throws Exception {
        // The key wrapper needs a key on a named curve, which the certificate's own does not give.
        var listed = PublicEncryptionKey.getInstance(to.getPublicEncryptionKey().toASN1Structure());
        byte[] point = EccP256CurvePoint.getInstance(listed.getPublicKey().getBasePublicEncryptionKey()).getEncodedPoint();
        var p256 = ECNamedCurveTable.getParameterSpec("secp256r1");
        var spec = new org.bouncycastle.jce.spec.ECPublicKeySpec(p256.getCurve().decodePoint(point), p256);
        var key = (ECPublicKey) KeyFactory.getInstance("EC", "BC").generatePublic(spec);
        var wrapper = new JceETSIKeyWrapper.Builder(key, sha256(to.getEncoded())).setProvider("BC").build();
        var builder = new ETSIEncryptedDataBuilder();
        builder.addRecipientInfoBuilder(new ETSIRecipientInfoBuilder(wrapper, id(to)));
        return builder.build(encryptor, plain);
    }

    static ETSISignedDataBuilder signing() {
        return ETSISignedDataBuilder.builder(REQUESTS);
    }

    static ETSISignedData sign(ETSISignedDataBuilder data, PrivateKey key, ITSCertificate by) throws Exception {
        var signer = new JcaITSContentSigner.Builder().setProvider("BC");
        return by == null ? data.build(signer.build(key)) : data.build(signer.build(key, by), new HashedId8(id(by)));
    }

    static byte[] payload(byte[] encoded, ITSCertificate signer) throws Exception {
        var signed = new ETSISignedData(encoded);
        require(signed.signatureValid(new BcITSContentVerifierProvider(signer)), "a wrong signature");
        var content = signed.getSignedData().getTbsData().getPayload().getData().getContent();
        return Opaque.getInstance(content.getIeee1609Dot2Content()).getContent();
    }

    static ITSCertificate issuedBy(ITSCertificate issuer, CertificateBase issued) throws Exception {
        var certificate = new ITSCertificate(issued);
        require(certificate.isSignatureValid(new BcITSContentVerifierProvider(issuer)), "a wrong certificate");
        return certificate;
    }

    static byte[] send(HttpRequest.Builder request) throws Exception {
        var response = HTTP.send(request.build(), HttpResponse.BodyHandlers.ofByteArray());
        require(response.statusCode() == 200, new String(response.body()));
        return response.body();
    }

    KeyPair newPair() throws Exception {
        var generator = KeyPairGenerator.getInstance("EC", "BC");
        generator.initialize(new ECGenParameterSpec(curve));
        return generator.generateKeyPair();
    }

    static PublicVerificationKey verificationKey(KeyPair pair) {
        return new JcaITSPublicVerificationKey.Builder().setProvider("BC").build(pair.getPublic()).toASN1Structure();
    }

    static CertificateSubjectAttributes asking(int psid) {
        var permissions = new SequenceOfPsidSsp(List.of(new PsidSsp(new Psid(psid), null)));
        return new CertificateSubjectAttributes(null, null, null, null, permissions, null);
    }

    static byte[] id(ITSCertificate certificate) throws Exception {
        return last8(sha256(certificate.getEncoded()));
    }

    static byte[] last8(byte[] hash) {
        return Arrays.copyOfRange(hash, 24, 32);
    }

    static byte[] sha256(byte[] data) throws Exception {
        return MessageDigest.getInstance("SHA-256").digest(data);
    }

    static void require(boolean condition, String otherwise) {
        if (!condition) throw new IllegalStateException(otherwise);
    }
}
