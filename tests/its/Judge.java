import java.io.BufferedReader;
import java.io.InputStreamReader;
import org.bouncycastle.its.ETSISignedData;
import org.bouncycastle.its.ITSCertificate;
import org.bouncycastle.its.bc.BcITSContentVerifierProvider;
import org.bouncycastle.oer.OERInputStream;
import org.bouncycastle.oer.its.ieee1609dot2.CertificateBase;
import org.bouncycastle.oer.its.template.etsi103097.EtsiTs103097Module;
import org.bouncycastle.util.encoders.Hex;

/** Answers each line "certificate|data SUBJECT_HEX SIGNER_HEX" with Bouncy Castle's verdict. */
public class Judge {
    public static void main(String[] arguments) throws Exception {
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = input.readLine()) != null; ) {
            String[] words = line.split(" ");
            byte[] subject = Hex.decode(words[1]);
            var signer = new BcITSContentVerifierProvider(certificate(Hex.decode(words[2])));
            boolean valid = words[0].equals("certificate")
                ? certificate(subject).isSignatureValid(signer)
                : new ETSISignedData(subject).signatureValid(signer);
            System.out.println(valid ? "valid" : "invalid");
        }
    }

    static ITSCertificate certificate(byte[] encoded) throws Exception {
        var schema = EtsiTs103097Module.EtsiTs103097Certificate.build();
        return new ITSCertificate(CertificateBase.getInstance(OERInputStream.parse(encoded, schema)));
    }
}
