import ij.ImagePlus;
import ij.io.Opener;
import ij.process.ImageProcessor;
import ij.process.LUT;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;

/** For each TIFF that is named, writes what ImageJ makes of it to NAME.json. */
public class OpenInImageJ {
    public static void main(String[] names) throws Exception {
        for (String name : names) {
            ImagePlus image = new Opener().openImage(name);
            Files.writeString(Path.of(name + ".json"), image == null ? "null" : described(image));
        }
        System.exit(0);
    }

    static String described(ImagePlus image) {
        List<Float> samples = new ArrayList<>();
        List<String> labels = new ArrayList<>();
        for (int page = 1; page <= image.getStackSize(); page++) {
            ImageProcessor processor = image.getStack().getProcessor(page);
            for (int at = 0; at < processor.getPixelCount(); at++) samples.add(processor.getf(at));
            labels.add("\"" + image.getStack().getSliceLabel(page) + "\"");
        }
        List<Object> tables = new ArrayList<>();
        for (LUT table : image.getLuts()) {
            tables.add(List.of(table.getRed(255), table.getGreen(255), table.getBlue(255), table.min, table.max));
        }
        return "{\"shape\": " + List.of(image.getNFrames(), image.getNSlices(), image.getNChannels())
            + ", \"composite\": " + image.isComposite()
            + ", \"pixel\": \"" + image.getCalibration().pixelWidth + " " + image.getCalibration().getUnit()
            + "\", \"unit\": \"" + image.getCalibration().getValueUnit()
            + "\", \"info\": \"" + image.getProperty("Info")
            + "\", \"labels\": " + labels + ", \"tables\": " + tables + ", \"samples\": " + samples + "}";
    }
}
