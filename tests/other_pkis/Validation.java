import java.util.*;
import org.bouncycastle.its.*;
import org.bouncycastle.its.bc.BcITSContentVerifierProvider;
import org.bouncycastle.oer.*;
import org.bouncycastle.oer.its.etsi102941.*;
import org.bouncycastle.oer.its.etsi102941.basetypes.*;
import org.bouncycastle.oer.its.ieee1609dot2.*;
import org.bouncycastle.oer.its.template.etsi102941.*;
import org.bouncycastle.oer.its.template.etsi103097.EtsiTs103097Module;
import org.bouncycastle.util.encoders.Hex;

/**
 * Bouncy Castle verifies and decodes validation requests and responses, and encodes them anew.
 * Arguments, in hex: the signer's certificate and the decrypted message, for each.
 */
public class Validation {
    public static void main(String[] arguments) throws Exception {
        for (int i = 0; i < arguments.length; i += 2) {
            var schema = EtsiTs103097Module.EtsiTs103097Certificate.build();
            var signer = new ITSCertificate(CertificateBase.getInstance(OERInputStream.parse(Hex.decode(arguments[i]), schema)));
            var signed = new ETSISignedData(Hex.decode(arguments[i + 1]));
            if (!signed.signatureValid(new BcITSContentVerifierProvider(signer))) throw new IllegalStateException("a wrong signature");
            var unsecured = signed.getSignedData().getTbsData().getPayload().getData().getContent();
            System.out.println(describe(Opaque.getInstance(unsecured.getIeee1609Dot2Content()).getContent()));
        }
    }

    static String describe(byte[] encoded) throws Exception {
        var schema = EtsiTs102941MessagesCa.EtsiTs102941Data.build();
        var data = EtsiTs102941Data.getInstance(OERInputStream.parse(encoded, schema));
        if (!Arrays.equals(OEREncoder.toByteArray(data, schema), encoded)) throw new IllegalStateException("it encodes otherwise");
        var content = data.getContent().getEtsiTs102941DataContent();
        if (content instanceof AuthorizationValidationRequest request) {
            var shared = request.getSharedAtRequest();
            return "request " + Hex.toHexString(shared.getEaId().getHashBytes()) + " " + request.getEcSignature().getChoice();
        }
        var response = (AuthorizationValidationResponse) content;
        String said = "response " + Hex.toHexString(response.getRequestHash().getOctets()) + " " + response.getResponseCode().getValue();
        CertificateSubjectAttributes confirmed = response.getConfirmedSubjectAttributes();
        if (confirmed == null) return said;
        var period = confirmed.getValidityPeriod();
        return said + " " + period.getStart().getValue() + " " + period.getDuration() + " "
            + confirmed.getAppPermissions().getPsidSsps().get(0).getPsid().getPsid();
    }
}
